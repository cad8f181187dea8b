"""From files to records: times, observations and inputs, ready for a filter."""
