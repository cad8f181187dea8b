"""Published PEtab problems, fitted from their bounds alone."""

import shutil
import time

import libsbml
import pandas as pd

import nsbl

PUBLISHED = {"Boehm": -138.222, "Bruno": 46.688, "Crauste": -190.964}
# Reactions that Boehm's model lacks: what each takes and gives, and its compartment.
FALSE_REACTIONS = {
    "k_loss_A": ("STAT5A", (), "cyt"),
    "k_split_BB": ("pBpB", ("STAT5B", "STAT5B"), "cyt"),
    "k_split_AB": ("pApB", ("STAT5A", "STAT5B"), "cyt"),
    "k_return_AA": ("nucpApA", ("pApA",), "nuc"),
}


def without_estimates(data, name, folder):
    """A copy whose table of parameters no longer holds the published answer."""
    [source] = (data / "petab").glob(f"{name}_*")
    folder.mkdir(parents=True, exist_ok=True)
    for path in source.iterdir():
        shutil.copyfile(path, folder / path.name)
    [path] = folder.glob("parameters_*")
    table = pd.read_csv(path, sep="\t")
    table.loc[table["estimate"] == 1, "nominalValue"] = None
    table.to_csv(path, sep="\t", index=False)
    return folder / f"{source.name}.yaml"


def with_false_reactions(index):
    """A problem file for Boehm's model with those reactions, each questionable."""
    [path], [table] = index.parent.glob("model_*"), index.parent.glob("parameters_*")
    document = libsbml.readSBMLFromFile(str(path))
    model = document.getModel()
    for name, (source, products, compartment) in FALSE_REACTIONS.items():
        model.createParameter().setId(name)
        (reaction := model.createReaction()).setId(f"v_{name}")
        reaction.createReactant().setSpecies(source)
        for product in products:
            reaction.createProduct().setSpecies(product)
        law = libsbml.parseL3Formula(f"{compartment} * {name} * {source}")
        reaction.createKineticLaw().setMath(law)
    libsbml.writeSBMLToFile(document, str(path))
    rows = [f"{name}\t\tlog10\t1e-5\t1e5\t\t1\n" for name in FALSE_REACTIONS]
    table.write_text(table.read_text() + "".join(rows))
    marks = "".join(f'{name} = "questionable"\n' for name in FALSE_REACTIONS)
    problem = index.with_suffix(".toml")
    problem.write_text(f'[petab]\nfile = "{index.name}"\n[parameters]\n{marks}')
    return problem


def run(path, name, seed):
    began = time.perf_counter()
    summary = nsbl.fit(nsbl.load(path), seed=seed).summary()
    table = summary["parameters"]
    return {
        "problem": name + " with false reactions" * (path.suffix == ".toml"),
        "seconds": round(time.perf_counter() - began, 1),
        "above the published": round(summary["run"]["log_likelihood"] - PUBLISHED[name], 2),
        "terms": {n: round(table[n]["probability"], 2) for n in FALSE_REACTIONS if n in table},
        "warnings": [warning["code"] for warning in summary["warnings"]],
    }
