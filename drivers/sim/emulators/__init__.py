"""One emulator for each instrument. Each speaks its wire protocol."""
