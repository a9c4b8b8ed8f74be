"""Real radios, through SoapySDR."""
