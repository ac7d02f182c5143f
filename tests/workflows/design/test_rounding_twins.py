"""A fit that moves only by rounding keeps its single points."""


def test_the_last_digits_of_a_fit_cost_no_scf_but_a_real_change_does(resumed):
    resumed.edit("top = 5", "sizes = 3\n[self_consistency]\nmax_cycles = 2\n[resampling]\nresamples = 0")
    resumed.append('[datasets."=stretched$"]\nrole = "holdout"\n[compare.forms]\nmine = ["x_01", "exx"]')
    first = resumed.run()

    resumed.edit("-24.4", "-24.40001", "db/reactions.csv")
    again = resumed.run()
    assert again["best"][0]["coefficients"] != first["best"][0]["coefficients"]
    assert (again["computed"], again["selected"]["functional"]) == (0, first["selected"]["functional"])

    resumed.edit("-24.40001", "-24.41", "db/reactions.csv")
    changed = resumed.run()
    assert changed["computed"] == first["computed"]
    assert changed["selected"]["functional"] != first["selected"]["functional"]
