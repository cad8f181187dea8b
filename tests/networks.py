"""Small PEtab problems, written out from a few lines."""

import libsbml

INDEX = """format_version: 1
parameter_file: parameters.tsv
problems:
- sbml_files: [model.xml]
  condition_files: [conditions.tsv]
  observable_files: [observables.tsv]
  measurement_files: [measurements.tsv]
"""


def sbml(species, parameters, reactions, size=1.0, change=None):
    """Each reaction is (reactant, product, law), with "" for none."""
    document = libsbml.SBMLDocument(2, 4)
    model = document.createModel()
    (cell := model.createCompartment()).setId("cell")
    cell.setSize(size)
    for name, level in species.items():
        (one := model.createSpecies()).setId(name)
        one.setCompartment("cell")
        one.setInitialConcentration(level)
    for name, value in parameters.items():
        (parameter := model.createParameter()).setId(name)
        parameter.setValue(value)
    for name, (source, target, law) in reactions.items():
        (reaction := model.createReaction()).setId(name)
        reaction.setReversible(False)
        if source:
            reaction.createReactant().setSpecies(source)
        if target:
            reaction.createProduct().setSpecies(target)
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(law))
        for other in species:
            if other not in (source, target) and other in law.replace("*", " ").split():
                reaction.createModifier().setSpecies(other)
    if change:
        change(model)
    return libsbml.writeSBMLToString(document)


def written(folder, model, **tables):
    """Each table is a list of lines, with | between the cells."""
    (folder / "model.xml").write_text(model)
    for name, lines in tables.items():
        (folder / f"{name}.tsv").write_text("\n".join(lines).replace("|", "\t") + "\n")
    (folder / "problem.yaml").write_text(INDEX)
    return folder / "problem.yaml"
