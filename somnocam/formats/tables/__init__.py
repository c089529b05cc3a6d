"""Read and write tables as people and spreadsheets save them."""
