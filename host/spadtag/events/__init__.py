"""From a recording's events to counts: order, pauses, the timebase and the counters."""
