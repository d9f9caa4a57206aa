"""The involute cam rotary actuator of Schwerdtfeger (1958), with a servo valve."""
