"""The two ways a call can fail."""


class InputError(ValueError):
    """The data, an option or the study to resume is wrong. Nothing was changed.

    It is a `ValueError` whose message names the cause. The command line exits with status 2.

    Example:
        >>> import tuner
        >>> try:
        ...     tuner.Float(1, 0)
        ... except tuner.InputError as error:
        ...     print(error)
        low (1) is above high (0); swap them
    """


class RunError(RuntimeError):
    """The run could not go on. Every finished trial is kept.

    It is a `RuntimeError`, raised for instance when every trial fails. A study with a storage can be
    resumed once the cause is mended. The command line exits with status 1.

    Example:
        >>> import tuner
        >>> try:
        ...     tuner.optimize(lambda params: 1 / 0, {"x": tuner.Float(0, 1)}, "random", n_trials=2)
        ... except tuner.RunError as error:
        ...     print("ZeroDivisionError" in str(error))
        True
    """
