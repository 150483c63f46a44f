"""Language models, which predict the next letter and word."""
