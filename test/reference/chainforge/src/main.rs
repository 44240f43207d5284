//! Seeded Miden chains and test vectors. Every hash and signature comes from the Miden crates.

mod chain;
mod ledger;
mod rng;
mod vectors;

use std::io::{BufWriter, stdout};

use anyhow::{Result, bail};

const USAGE: &str = "usage: chainforge chain SEED BLOCKS TXS_PER_BLOCK [edges|huge] > FILE
       chainforge proof > FILE
       chainforge vectors SEED > FILE";

fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let args: Vec<&str> = args.iter().map(String::as_str).collect();
    let out = &mut BufWriter::new(stdout().lock());
    match args[..] {
        ["chain", seed, blocks, rate, ref mode @ ..] => {
            let mode = match mode {
                [] => chain::Mode::Plain,
                ["edges"] => chain::Mode::Edges,
                ["huge"] => chain::Mode::Huge,
                _ => bail!(USAGE),
            };
            chain::write(out, seed.parse()?, blocks.parse()?, rate.parse()?, mode)
        }
        ["proof"] => chain::write_placeholder_proof(out),
        ["vectors", seed] => Ok(serde_json::to_writer(out, &vectors::all(seed.parse()?)?)?),
        _ => bail!(USAGE),
    }
}
