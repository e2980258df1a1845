from dataclasses import replace

from wislat_sim import Known


def test_a_range_that_is_not_stated_means_the_same_however_it_is_left_out():
    assert vars(Known()) == vars(Known.of(None))
    assert (Known().max_range_m, Known().for_doppler_alone().max_range_m) == (20, 6)
    for stated in (Known(8), Known.of(8), replace(Known(), max_range_m=8)):
        assert stated.for_doppler_alone().max_range_m == 8
    assert Known(20).for_doppler_alone().max_range_m == 20
