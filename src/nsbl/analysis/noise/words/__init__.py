"""What was found in the record, in the engineer's words and the data's units."""
