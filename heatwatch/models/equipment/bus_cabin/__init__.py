"""A vehicle's cabin (after Tanyeri and Baslamisli, Journal of Thermal Science and Technology 40, 2020)."""
