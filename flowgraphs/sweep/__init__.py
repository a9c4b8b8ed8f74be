"""Monte-Carlo sweeps over SNR: of single codewords, and of the whole link."""
