"""The markets and procedures among which the fault tests take turns."""

from workers.samples import write_market

MARKETS = (("PE", "plain"), ("CR", "plain"), ("PE", "cavali"))


def write_inputs(folder, plan, services=()):
    folder.mkdir(parents=True)
    write_market(plan, folder, services)
    return folder
