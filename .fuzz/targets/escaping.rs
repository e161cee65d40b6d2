//! Other people's text stays text in a Markdown cell and in a log line.

#![no_main]

use mcp_gateway::audit::{console, markdown};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let cell = markdown::cell(text);
    let inside = cell.strip_prefix("<code>").unwrap();
    let inside = inside.strip_suffix("</code>").unwrap();
    assert!(
        !inside.contains(|letter: char| letter.is_control() || r"<>|`*_[]\@:!~$".contains(letter))
    );
    for reference in inside.split('&').skip(1) {
        let (number, _) = reference
            .strip_prefix('#')
            .unwrap()
            .split_once(';')
            .unwrap();
        number.parse::<u32>().unwrap();
    }

    let line = console::inert(text);
    assert!(!line.contains(char::is_control));
    assert!(!line.trim_start().starts_with("::") && !line.contains("##["));
});
