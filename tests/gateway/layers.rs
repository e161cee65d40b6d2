//! The library's modules, and the server's parts, import in one direction only.

use std::path::{Path, PathBuf};

use regex::Regex;

use crate::documented::files_under;

/// `root` declares the modules in `directory`, each before those that it may use.
fn assert_layered(directory: &str, root: &str, path_to_directory: &str) {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join(directory);
    let read = |file: &PathBuf| std::fs::read_to_string(file).unwrap();
    let declarations = read(&directory.join(root));
    let declared = Regex::new(r"(?m)mod (\w+);$").unwrap();
    let parts: Vec<_> = (declared.captures_iter(&declarations))
        .map(|found| found[1].to_owned())
        // It only gives old names to what the others define.
        .filter(|part| part != "released")
        .collect();
    let mut imports = 0;
    for file in files_under(directory.clone()) {
        let relative = file.strip_prefix(&directory).unwrap().with_extension("");
        let steps: Vec<_> = relative.iter().filter(|step| *step != "mod").collect();
        let Some(own) = parts
            .iter()
            .position(|part| steps.first().is_some_and(|first| *first == part.as_str()))
        else {
            continue;
        };
        let upwards = "super::".repeat(steps.len());
        let import = format!(r"(?-u)[\s(<&](?:{path_to_directory}|{upwards})(\w+|\{{[\w\s,]*)");
        let text = read(&file);
        for found in Regex::new(&import).unwrap().captures_iter(&text) {
            let names = found[1].split([',', '{']).map(str::trim);
            for used in names.filter_map(|name| parts.iter().position(|part| part == name)) {
                assert!(used >= own, "{} uses {}", file.display(), parts[used]);
                imports += 1;
            }
        }
    }
    assert!(imports > parts.len());
}

#[test]
fn each_module_uses_only_those_below_it() {
    assert_layered("src", "lib.rs", "crate::");
}

#[test]
fn each_part_of_the_server_uses_only_those_below_it() {
    assert_layered("src/server", "mod.rs", "crate::server::");
}

#[test]
fn only_its_door_names_ureq() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut files = files_under(source.clone());
    files.retain(|file| std::fs::read_to_string(file).unwrap().contains("ureq"));
    assert_eq!(files, [source.join("net/one_shot.rs")]);
}

#[test]
fn nothing_goes_around_the_door_by_its_released_functions() {
    let around = Regex::new(r"\bfetch::|one_shot::(\{[^}]*)?\b(agent|settings)\b").unwrap();
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let mut files = files_under(source.clone());
    files.retain(|file| around.is_match(&std::fs::read_to_string(file).unwrap()));
    assert_eq!(files, [source.join("released.rs")]);
}
