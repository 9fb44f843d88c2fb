"""The engines' settings as keywords, for editors and type checkers. Each engine checks the values."""

from typing import TypedDict


class StreamOptions(TypedDict, total=False):
    """The keywords of `Options` that `Stream` does not name itself."""

    adapt_templates: bool

    max_effort: float | None
    beam_nats: float
    leeway: float
    fork_nats: float
    widen: bool
    merge: bool
    coincident: bool
    phases: int | None
    variability: bool
    clutter: bool
    whiten: bool
    revisit: bool
    bystanders: bool
    adapt_laws: bool
    adapt_variance: bool

    refractory_ms: float
    window_s: float
    recruitment: bool
    recruitment_probability: float
    simultaneous: bool
    predetect: bool
    detect_sd: float
    differentiate: bool | None
    clip_sd: float
    clip_tail_sd: float


class Options(StreamOptions, total=False):
    """The engine's settings, which `decompose` and `Stream` take as keywords. You should rarely need one.

    Most are switches that let us measure what each idea is worth. To follow them, know that the engine keeps
    several explanations of the signal at once. Each is a *path*, and together they are the *beam*. Paths
    are compared in *nats*, the natural logarithm of how much likelier one is than another.

    Parameters
    ----------
    max_delay_ms : float, default None
        The longest stretch of signal that may pass between a discharge and its report.
    max_effort : float, default None
        Trade accuracy for time: the beam stops widening above this many million steps for each second of
        signal. A step scores one path against eight waveforms, and ten units take about 0.1.
    bystanders : bool, default True
        If the trains of given templates seem to hold other units' discharges, learn those units and decode
        again. A `Stream` does not do this.
    beam_nats : float, default 40.0
        A path is dropped once it is this far behind the best one.
    leeway : float, default 1.0
        The beam narrows where the signal is well explained. More leeway narrows it less, and 3 not at all.
    fork_nats : float, default 7.0
        How clearly the signal must resemble the start of a unit's MUAP before a discharge is considered.
    widen : bool, default True
        Search with few paths, and try again with more only where the signal stays unexplained.
    merge : bool, default True
        Join the paths that have the same MUAPs in progress.
    coincident : bool, default True
        Let up to three MUAPs start in the same sample.
    phases : int, default None
        The number of places between two samples at which a MUAP may fall, from 1 to 4. By default, sharp
        and large MUAPs get more.
    variability : bool, default True
        Allow for jiggle, and for errors in the templates.
    clutter : bool, default True
        Pass over a potential that no unit explains.
    whiten : bool, default True
        Filter the signal so that its noise is equally strong at all frequencies.
    revisit : bool, default True
        Decode the start of a recording again once the templates have settled. A `Stream` does not do this.
    adapt_templates : bool, default True
        Let the templates follow changes of the MUAPs' shapes.
    adapt_laws : bool, default True
        Learn each unit's discharge rate and regularity along the way.
    adapt_variance : bool, default True
        Learn the noise level and each unit's jiggle along the way.

    Notes
    -----
    Those are the settings of the engine "fast". The published filters share `max_delay_ms` and
    `adapt_templates`, and have their own besides. ``docs/published.md`` explains them: `refractory_ms`,
    `window_s`, `recruitment`, `recruitment_probability`, `simultaneous`, `predetect`, `detect_sd`,
    `differentiate`, `clip_sd` and `clip_tail_sd`. An engine refuses a setting that is not its own.

    From eight channels on, `decompose` searches by matching pursuit, which has no beam. So does a `Stream`
    with many templates. The settings of the beam have no effect there.
    """

    max_delay_ms: float | None
