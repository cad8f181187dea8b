"""What a fit returns, and storing, predicting with and exporting it."""
