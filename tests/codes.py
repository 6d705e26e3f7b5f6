def codes(result):
    """The codes of a result's warnings."""
    return [notice.code for notice in result.warnings]
