"""The pneumatic stepping motor of Fahim (1977), whose equation numbers the comments use."""
