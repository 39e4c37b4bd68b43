from napari_fuzzyslic._utils.progress import in_stage


def test_a_stage_names_all_progress_and_never_falls():
    seen = []
    report = in_stage(lambda *each: seen.append(each), "measuring")
    for fraction in (0.5, 0.4, 1.1):
        report(fraction, "working")
    assert seen == [(fraction, "measuring") for fraction in (0, 0.5, 0.5, 1)]
