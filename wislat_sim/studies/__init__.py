"""Studies made of many trials: planning a layout, and fitting a twin to recordings."""
