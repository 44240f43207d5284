//! Known answers for the hash, the MMR and the sparse Merkle tree. Words are hex, as `Word::to_hex`
//! gives them; field elements are decimal strings.

use anyhow::Result;
use miden_protocol::crypto::merkle::mmr::{Forest, Mmr, PartialMmr};
use miden_protocol::crypto::merkle::smt::Smt;
use miden_protocol::crypto::merkle::{EmptySubtreeRoots, MerkleTree, NodeIndex};
use miden_protocol::note::NoteScript;
use miden_protocol::utils::serde::Serializable;
use miden_protocol::{Felt, Hasher, Word};
use prost::Message;
use serde_json::{Value, json};

use crate::rng::Rng;

pub fn all(seed: u64) -> Result<Value> {
    let rng = &mut Rng(seed);
    let scripts = crate::ledger::standard_scripts();
    Ok(json!({
        "hash": hash(rng),
        "merkleTree": merkle_tree(rng)?,
        "mmr": mmr(rng)?,
        "partialMmr": partial_mmr(rng)?,
        "smt": smt(rng)?,
        "scripts": scripts.iter().map(script).collect::<Vec<_>>(),
    }))
}

fn hash(rng: &mut Rng) -> Value {
    let max = Felt::new_unchecked(0xffff_ffff_0000_0000);
    let mut states = vec![[Felt::ZERO; 12], [max; 12], [Felt::from(u32::MAX); 12]];
    states.extend((0..13).map(|_| std::array::from_fn(|_| rng.felt())));
    let permute = states.into_iter().map(|input| {
        let mut output = input;
        Hasher::apply_permutation(&mut output);
        json!({ "input": felts(&input), "output": felts(&output) })
    });
    let elements: Vec<_> = (0..42)
        .map(|len| {
            let (input, domain) = ((0..len).map(|_| rng.felt()).collect::<Vec<_>>(), rng.felt());
            json!({
                "input": felts(&input),
                "output": Hasher::hash_elements(&input).to_hex(),
                "domain": domain.to_string(),
                "outputInDomain": Hasher::hash_elements_in_domain(&input, domain).to_hex(),
            })
        })
        .collect();
    let merge = (0..16).map(|_| {
        let (pair, domain) = ([rng.word(), rng.word()], rng.felt());
        json!({
            "input": words(&pair),
            "output": Hasher::merge(&pair).to_hex(),
            "domain": domain.to_string(),
            "outputInDomain": Hasher::merge_in_domain(&pair, domain).to_hex(),
        })
    });
    json!({
        "permute": permute.collect::<Vec<_>>(),
        "hashElements": elements,
        "merge": merge.collect::<Vec<_>>(),
        "emptySubtreeRootsByDepthOf64": words(EmptySubtreeRoots::empty_hashes(64)),
    })
}

fn merkle_tree(rng: &mut Rng) -> Result<Value> {
    let leaves: Vec<Word> = (0..16).map(|_| rng.word()).collect();
    let tree = MerkleTree::new(&leaves)?;
    let paths =
        (0..16).map(|i| Ok(words(tree.get_path(NodeIndex::new(4, i)?)?.nodes()))).collect::<Result<Vec<_>>>()?;
    Ok(json!({ "leaves": words(&leaves), "root": tree.root().to_hex(), "paths": paths }))
}

fn mmr(rng: &mut Rng) -> Result<Value> {
    let leaves: Vec<Word> = (0..1100).map(|_| rng.word()).collect();
    let mmr = Mmr::try_from_iter(leaves.iter().copied())?;
    let sizes = [0, 1, 2, 3, 4, 7, 8, 11, 13, 16, 255, 256, 257, 511, 512, 513, 1023, 1024, 1100];
    let (mut forests, mut paths, mut deltas) = (vec![], vec![], vec![]);
    for size in sizes {
        let forest = Forest::new(size)?;
        let peaks = mmr.peaks_at(forest)?;
        let commitment = peaks.hash_peaks().to_hex();
        forests.push(json!({ "forest": size, "peaks": words(peaks.peaks()), "commitment": commitment }));
        for leaf in if size == 0 { vec![] } else { vec![0, rng.below(size), size - 1] } {
            let proof = mmr.open_at(leaf, forest)?;
            let (path, peak) = (words(proof.merkle_path().nodes()), proof.peak_index());
            paths.push(json!({ "forest": size, "leaf": leaf, "peakIndex": peak, "path": path }));
        }
        for from in sizes.into_iter().filter(|from| *from <= size) {
            let delta = mmr.get_delta(Forest::new(from)?, forest)?;
            deltas.push(json!({ "from": from, "to": size, "data": words(&delta.data) }));
        }
    }
    Ok(json!({ "leaves": words(&leaves), "forests": forests, "paths": paths, "deltas": deltas }))
}

/// A script of operations on one `PartialMmr`, with its serialization after each.
fn partial_mmr(rng: &mut Rng) -> Result<Value> {
    let leaves: Vec<Word> = (0..400).map(|_| rng.word()).collect();
    let full = Mmr::try_from_iter(leaves.iter().copied())?;
    let mut partial = PartialMmr::from_peaks(full.peaks_at(Forest::new(5)?)?);
    let mut steps = vec![];
    for _ in 0..48 {
        let (size, forest) = (partial.num_leaves(), partial.forest());
        let tracked: Vec<usize> = partial.leaves().map(|(leaf, _)| leaf).collect();
        let mut step = match rng.below(4) {
            0 => {
                let track = rng.percent(50);
                partial.add(leaves[size], track)?;
                json!({ "op": "add", "track": track })
            }
            1 if !tracked.is_empty() => {
                let leaf = tracked[rng.below(tracked.len())];
                partial.untrack(leaf);
                json!({ "op": "untrack", "leaf": leaf })
            }
            2 => {
                let to = size + 1 + rng.below(8);
                partial.apply(full.get_delta(forest, Forest::new(to)?)?)?;
                json!({ "op": "apply", "to": to })
            }
            _ => {
                let leaf = rng.below(size);
                partial.track(leaf, leaves[leaf], full.open_at(leaf, forest)?.merkle_path())?;
                json!({ "op": "track", "leaf": leaf })
            }
        };
        step["tracked"] = json!(partial.leaves().map(|(leaf, _)| leaf).collect::<Vec<_>>());
        step["bytes"] = json!(hex(&partial.to_bytes()));
        steps.push(step);
    }
    Ok(json!({ "leaves": words(&leaves), "startForest": 5, "steps": steps }))
}

/// Inserts, overwrites and removals, with keys that share a leaf.
fn smt(rng: &mut Rng) -> Result<Value> {
    let mut keys: Vec<Word> = (0..10).map(|_| rng.word()).collect();
    for i in [0, 0, 1] {
        keys.push(Word::new([rng.felt(), rng.felt(), rng.felt(), keys[i][3]]));
    }
    let mut tree = Smt::new();
    let mut steps = vec![];
    for i in 0..40 {
        let key = keys[if i < keys.len() { i } else { rng.below(keys.len()) }];
        let value = if i >= keys.len() && rng.percent(40) { Word::empty() } else { rng.word() };
        tree.insert(key, value)?;
        let proof = tree.open(&key);
        let (mask, siblings) = proof.path().clone().into_parts();
        steps.push(json!({
            "key": key.to_hex(),
            "value": value.to_hex(),
            "root": tree.root().to_hex(),
            "leafHash": proof.leaf().hash().to_hex(),
            "emptyNodesMask": mask.to_string(),
            "siblings": words(&siblings),
        }));
    }
    Ok(json!({ "steps": steps }))
}

fn script(script: &NoteScript) -> Value {
    let wire = miden_node_proto::generated::note::NoteScript::from(script);
    json!({ "root": script.root().to_string(), "protobuf": hex(&wire.encode_to_vec()) })
}

fn words(words: &[Word]) -> Vec<String> {
    words.iter().map(Word::to_hex).collect()
}

fn felts(felts: &[Felt]) -> Vec<String> {
    felts.iter().map(Felt::to_string).collect()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
