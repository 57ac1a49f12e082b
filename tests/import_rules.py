"""An import-linter contract: from outside, a package is imported only through its `__init__`."""

from importlinter import Contract, ContractCheck, fields, output


class FrontDoors(Contract):
    container = fields.StringField()
    #: Modules inside a package that others may import too.
    doors = fields.ListField(subfield=fields.StringField())

    def check(self, graph, verbose):
        doors = {f"{self.container}.{door}" for door in self.doors}
        intrusions = []
        for package in graph.find_children(self.container):
            insides = graph.find_descendants(package)
            for module in insides - doors:
                outsiders = graph.find_modules_that_directly_import(module) - insides - {package}
                intrusions += [f"{outsider} -> {module}" for outsider in outsiders]
        return ContractCheck(kept=not intrusions, metadata={"intrusions": sorted(intrusions)})

    def render_broken_contract(self, check):
        for intrusion in check.metadata["intrusions"]:
            output.print_error(intrusion)
