"""The equations that users write: arithmetic, and the properties of water and steam."""
