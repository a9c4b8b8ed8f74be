"""The diagnosis through the real libSoapySDR, whose virtual radios have converters of their own."""

from contextlib import closing

from support.virtual_link import NO_AIR_ADC, VirtualLink


def test_each_station_names_its_own_trouble_with_a_radios_remedy(tmp_path):
    faults = "radio.a.rx_gain_db=52", "air.b.amplifier_clip_db=1"
    with closing(VirtualLink(tmp_path, "usrp-b2xx", *NO_AIR_ADC, *faults)) as link:
        link.start_waiting_air()
        status = link.measure(80)
    found = {name: each["misfit"] for name, each in status.items()}
    assert (found["a"]["cause"], found["a"]["setting"]) == ("overload", "radio.a.rx_gain_db")
    assert (found["relay"]["cause"], found["relay"]["station"]) == ("distortion", "b")
    assert found["b"] is None
