"""Image triage by rapid serial presentation (Gerson et al. 2006; Parra et al. 2008)."""

PARADIGMS = {"rsvp": ".paradigm:Rsvp"}
TASKS = {"triage": ".task:TriageTask"}
DECODERS = {
    "erp": {
        "sparse-logistic": ".decoders:SparseLogistic",
        "best-windows": ".decoders:BestWindows",
        "smooth-bilinear": ".decoders:SmoothBilinear",
    }
}
PAINTERS = {"chip:": ".chips:cut_chip"}
