"""Okabe and Ito's colours, which readers with any common colour blindness can tell apart."""

BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PINK = "#CC79A7"
RED = "#D55E00"
SKY = "#56B4E9"
GREY = "#555555"
FAINT = "#CCCCCC"  # for what is only background
