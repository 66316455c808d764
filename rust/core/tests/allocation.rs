//! A step of the closed loop must not allocate: a longer run allocates no more often.

use serde_json::{Value, from_value, json};
use vvc_core::Progress;
use vvc_core::powerflow::Network;
use vvc_core::simulation::signals::{Signals, Table, Tap};
use vvc_core::simulation::{Scenario, single};

fn complex(re: f64, im: f64) -> Value {
    json!({"re": re, "im": im})
}

/// One inverter behind 0.1 + 0.1j pu from the source.
fn network() -> Network {
    let (zero, one) = (complex(0.0, 0.0), complex(1.0, 0.0));
    let node = json!({"parent": 0, "up": zero, "down": zero, "impedance": complex(0.1, 0.1)});
    let description = json!({
        "factor": {"radial": {"roots": 1, "nodes": [node]}},
        "source_current": [complex(5.0, -5.0)],
        "start_voltage": [one, one, one], "start_vm": [1.0, 1.0, 1.0], "fixed_power": [zero, zero, zero],
        "held": [], "loss_terms": [], "voltage_dependent": [],
        "devices": [{"node": 0, "scale": 1.0}],
        "inverters": {"devices": [0], "nodes": [0], "ratings": [1.0], "q_min": [-1.0], "q_max": [1.0]},
        "bus_nodes": [0], "watched_nodes": [0],
    });
    from_value::<Network>(description).unwrap().checked().unwrap()
}

/// Allocations and trips in a run with protection, noise, delay and a trace of every step.
fn run(steps: u64) -> (u64, u64) {
    let stage = |vm: f64, steps: u64| json!({"vm": vm, "steps": steps});
    let settings = json!({
        "step_ms": 100, "interval_ends": [steps], "stage_starts": [0], "vm_min": 0.95, "vm_max": 1.05,
        "ramp": 0.01, "noise_pu": 1e-3, "delay_steps": 2, "seed": 0,
        "protection": {
            "over": stage(1.06, 0), "sustained": stage(1.05, 50), "sustained_mean": true,
            "under": stage(0.8, 0), "reconnect": stage(1.05, 20), "reconnect_above": 0.8,
        },
    });
    let request = json!({
        "first_step": 0, "every": 1, "samples": steps, "buses": [0], "inverters": [0],
        "hour_ends": [steps], "bins": 10, "first_edge_pu": 0.9, "bin_width_pu": 0.02,
    });
    let gains = json!({"first_step": 0, "eta": 0.05, "eta_per_rating": 0.0, "leak": 0.05, "deadband": 0.0});
    let (network, request) = (network(), from_value(request).unwrap());
    let control = from_value(json!({"incremental": [gains]})).unwrap();
    let scenario = Scenario::new(from_value(settings).unwrap(), vec![&network]).unwrap();
    let taps = vec![Tap { channel: 0, column: 0, factor: 1.0 }];
    let table = Table { times_ms: &[0], values: &[0.9], columns: 1, taps };
    let signals = Signals { constants: &[0.0, 0.0], tables: vec![table] };
    let mut trips = 0;
    let counted = allocation_counter::measure(|| {
        trips = single::simulate(&scenario, &signals, control, &request, &Progress::default()).unwrap().0.trips;
    });
    (counted.count_total, trips)
}

#[test]
fn allocations_do_not_grow_with_the_steps() {
    run(10); // The first run also detects the instruction set.
    let ((few, few_trips), (many, many_trips)) = (run(100), run(20_000));
    assert!(many_trips > 100 * few_trips && few_trips > 0);
    assert_eq!(few, many);
}
