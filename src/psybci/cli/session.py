from psybci.cli import options
from psybci.cli.terminal import terminal


def session(
    protocol: options.Protocol,
    subject: options.Subject = options.SUBJECT,
    source: options.Source = "sim",
    out: options.Out = options.OUT,
    text: options.Text = None,
    seed: options.Seed = None,
    overrides: options.Set = None,
    display: options.Display = "window",
    as_json: options.Json = False,
) -> None:
    """A whole visit: calibrate, train, spell online, score."""
    with terminal(as_json) as term:
        from psybci.sessions.plan import make_plan
        from psybci.sessions.visit import Visit

        plan = make_plan(protocol, subject, source, out, display, seed, overrides or (), text)
        visit = Visit(term.progress, term.tell)
        model = visit.calibrate(plan)
        if model and (
            plan.source.kind == "sim"
            or term.confirm("Go on to the online run?", default=model.diagnostics.above_chance)
        ):
            visit.spell(plan.online(model))
        elif model:
            term.tell(f"The model is kept in {visit.model}")
        term.result(visit.to_json())
