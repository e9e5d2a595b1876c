"""Networks, events and job-size laws, as users write them."""
