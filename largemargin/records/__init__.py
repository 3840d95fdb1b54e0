"""What fitting leaves behind, as plain records, and the steps that make them."""
