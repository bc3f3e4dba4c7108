"""One batch of frames: transmitter, channel, receivers and link adaptation."""
