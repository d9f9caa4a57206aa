"""The LabJack T7: its registers, its stream and its driver."""
