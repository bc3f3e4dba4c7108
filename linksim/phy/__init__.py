"""The physical layer of one stream: CRC, LDPC code, QAM. It knows no MIMO."""
