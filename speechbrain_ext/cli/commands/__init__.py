"""One module for each verb of sbext."""
