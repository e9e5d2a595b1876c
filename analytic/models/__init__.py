"""Networks, events, job-size laws and model files."""
