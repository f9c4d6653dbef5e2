"""Per-subject ridge on the default simulation, for several seeds, beside what it scores on people."""

import pandas as pd

import jaxaad

rows = {
    f"seed {seed}": jaxaad.cross_validate(jaxaad.simulate(seed=seed), progress=False).table().iloc[0, 2:]
    for seed in range(5)
}
table = pd.DataFrame(rows).T.astype(float)
table.loc["mean"] = table.mean()
print("Simulated EEG. On people, ridge scores about 0.58 at 1 s, 0.73 at 10 s and 0.90 at 60 s.")
print(table.round(3).to_string())
