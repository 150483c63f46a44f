"""What psybci stores: run folders, protocols and models, and the `Dataset` that lists them."""
