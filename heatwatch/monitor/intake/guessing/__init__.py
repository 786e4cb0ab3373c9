"""What `heatwatch init` makes of data that come without a configuration."""
