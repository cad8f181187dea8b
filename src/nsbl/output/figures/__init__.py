"""The figures, drawn from a result's contents. `nsbl.plots` offers them to users."""
