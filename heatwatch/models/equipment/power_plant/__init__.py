"""An organic Rankine plant (Yılmaz, Journal of Thermal Science and Technology 40, 2020)."""
