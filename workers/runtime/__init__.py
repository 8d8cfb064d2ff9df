"""What a step may use (`toolkit`), apart from what runs steps (`engine`)."""
