from psybci.cli import options
from psybci.cli.flicker import confirm_flicker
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
    decoder: options.Decoder = None,
    no_calibration: options.NoCalibration = False,
    accept_flicker: options.AcceptFlicker = False,
    undo: options.Undo = None,
    earlier: options.Earlier = None,
    as_json: options.Json = False,
) -> None:
    """A whole visit: calibrate, train, spell online, score."""
    with terminal(as_json) as term:
        from psybci.sessions.plan import make_plan
        from psybci.sessions.visit import Visit

        plan = make_plan(
            protocol,
            subject,
            source,
            out,
            display,
            seed,
            options.with_decoder(overrides, decoder),
            text,
            uncalibrated=no_calibration,
            undo=undo,
            earlier=earlier or (),
        )
        plan = confirm_flicker(plan, accept_flicker, term)
        visit = Visit(term.progress, term.tell)
        if no_calibration:
            visit.spell(plan)
        elif model := visit.calibrate(plan):
            ask = term.interactive and plan.source.kind != "sim"
            usable = model.diagnostics.above_chance is not False
            if not ask or term.confirm("Go on to the online run?", default=usable):
                visit.spell(plan.online(model))
            else:
                term.tell(f"The model is kept in {visit.model}")
        term.result(visit.to_json())
