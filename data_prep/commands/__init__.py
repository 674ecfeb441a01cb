"""One module for each verb of python -m data_prep."""
