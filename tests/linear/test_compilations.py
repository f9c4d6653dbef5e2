import jax

import jaxaad
from tests.synthetic import listening, story


def test_forty_trials_of_forty_lengths_compile_one_program_for_each_model_and_doubling_of_length(caplog):
    # No other test has this many channels, so none has compiled these programs.
    corpus = listening([[story(n, 6 + 0.3 * n)] for n in range(40)], channels=11)
    with jax.log_compiles():
        jaxaad.cross_validate(corpus, ["ridge", "auto"], folds=2, settings={"windows_s": [2]}, progress=False)
    compiled = [message for message in caplog.messages if message.startswith("Compiling")]
    assert 2 <= len(compiled) <= 4, compiled
