//! Us against `hpke` and `sphinx-packet`, interleaved in one process: `cargo bench --bench peers`.

mod board;
mod layers;
mod relayed;
mod rivals;
mod runs;
mod series;

use butterfly_tests::timing::{Passes, on_threads};
use protocol_machine::onion_core::Assembly;

fn main() {
    println!(
        "assembly back end active: {}\n",
        Assembly::detect().is_active()
    );
    around_a_run();
    if !std::env::args().any(|argument| argument == "series") {
        within_a_run();
    }
}

/// The series and the board. `cargo bench --bench peers -- series` runs these alone.
fn around_a_run() {
    let reading = on_threads(1, board::measure_reading);
    reading.print(1e6, "µs");
    let catching_up = on_threads(1, board::measure_catching_up);
    catching_up.print(1e3, "ms");
    let series = series::measure();
    series.print(1e3, "ms");

    println!();
    for (name, passes, ours, theirs) in [
        ("series", &series, "series", "bare runs"),
        (
            "board",
            &series,
            "series on a board",
            "series of items' size",
        ),
        (
            "read-board",
            &reading,
            "trying an item",
            "hpke open of an item",
        ),
        (
            "read-board-asm",
            &reading,
            "trying an item, asm",
            "hpke open of an item",
        ),
        (
            "catch-up",
            &catching_up,
            "catching up on 1,000",
            "catching up on 100",
        ),
    ] {
        println!("ratio {name} {:.3}", passes.ratio(ours, theirs));
    }
    print_on_lanes(
        "read-board-lanes",
        &reading,
        "trying an item, lanes",
        "hpke open of an item",
    );
}

fn print_on_lanes(name: &str, passes: &Passes, ours: &str, theirs: &str) {
    match x25519_lanes::Lanes::detect() {
        Some(_) => println!("ratio {name} {:.3}", passes.ratio(ours, theirs)),
        None => println!("{name} is not measured: this processor has no AVX-512 IFMA"),
    }
}

fn within_a_run() {
    let layers = on_threads(1, layers::measure);
    layers.print(1e6, "µs");
    let runs = runs::measure();
    runs.print(1e3, "ms");
    let relayed = relayed::measure();
    relayed.print(1e3, "ms");

    println!();
    for (name, passes, ours, theirs) in [
        ("form-floor", &layers, "form", "floor of form"),
        ("peel-floor", &layers, "peel", "floor of peel"),
        ("peel-asm-floor", &layers, "peel, asm", "floor of peel, asm"),
        (
            "threads-floor",
            &runs,
            "run, two threads",
            "floor of two threads",
        ),
        ("form-untuned", &layers, "form, no tables", "hpke seal"),
        ("peel-alone", &layers, "peel, one at a time", "hpke open"),
        ("form", &layers, "form", "hpke seal"),
        ("peel", &layers, "peel", "hpke open"),
        ("peel-asm", &layers, "peel, asm", "hpke open"),
        ("form-sphinx", &layers, "form", "sphinx form"),
        ("peel-sphinx", &layers, "peel", "sphinx peel"),
        ("run", &runs, "run", "textbook run"),
        ("run-asm", &runs, "run, asm", "textbook run"),
        ("threads", &runs, "run, two threads", "run"),
        ("lockstep", &runs, "run, lockstep", "run"),
        (
            "relayed",
            &relayed,
            "a message, relayed",
            "a message, preset",
        ),
        ("online", &runs, "forming after the message", "forming"),
    ] {
        println!("ratio {name} {:.3}", passes.ratio(ours, theirs));
    }
    for (name, passes, ours, theirs) in [
        ("peel-lanes", &layers, "peel, lanes", "hpke open"),
        ("form-lanes", &layers, "form, lanes", "hpke seal"),
        ("run-lanes", &runs, "run, lanes", "textbook run"),
        ("server-floor", &relayed, "server, lanes", "floor of server"),
        (
            "server-floor-with-tags",
            &relayed,
            "server, lanes",
            "floor of server, with tags",
        ),
    ] {
        print_on_lanes(name, passes, ours, theirs);
    }
}
