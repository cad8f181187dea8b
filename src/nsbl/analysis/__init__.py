"""What is learned from a fitted model: its noise, its faults and its predictions."""
