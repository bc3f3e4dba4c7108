"""The vectorised 5G LDPC decoder, and the encoder that the receiver uses on wrong words."""
