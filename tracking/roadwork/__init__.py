"""Which roads vehicles have driven on, and treated."""
