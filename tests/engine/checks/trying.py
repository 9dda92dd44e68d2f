import xsimlab as xs

import xsizespec as xss


def variant(*parents, **members):
    return xs.process(type("Mine", parents, members))


def tried(model, processes, **options):
    """Swap processes in and make a setup, which tries them. Nothing is compiled."""
    model = model.update_processes(processes)
    xss.create_setup(model, years=1, **options)
    return model
