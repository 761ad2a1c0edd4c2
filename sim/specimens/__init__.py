"""The simulated specimens: elastic ones, with a crack or without, and a coupon that yields."""
