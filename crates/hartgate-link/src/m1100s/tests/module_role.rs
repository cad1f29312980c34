//! The gateway in the module's role, with a second gateway as its board.

use hartgate_core::device::Wireless;
use hartgate_proto::{Deframer, ResponseCode};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::*;

async fn back_to_back() -> (Rig, Gateway) {
    let (rig, far_end) = Rig::without_module(Arc::default(), Module::default(), |_| {}).await;
    let gateway = Gateway::load(Arc::new(MemoryStore::default())).await.unwrap();
    let mut link = Box::new(BoardLink::new("bench", BoardSettings::new(port())));
    link.port = Cable::on(far_end);
    tokio::spawn(gateway.add_channel(link.settings()).run(link, CancellationToken::new()));
    sleep(seconds(60.0)).await;
    (rig, gateway)
}

#[tokio::test(start_paused = true)]
async fn a_board_is_served_like_any_instrument_and_keeps_its_status_in_step() {
    let (rig, bench) = back_to_back().await;
    let device = || bench.plant.find("RADIO-1").unwrap();
    let send = async |front, command, hex_data: &str| {
        bench
            .commands
            .send(&Caller::anonymous(front, Role::Engineer, None), &device(), request(command, hex_data))
            .await
            .unwrap()
    };
    assert!(
        device().is_settled()
            && device().variable(VariableName::Pv).is_some_and(|pv| pv.value == 4.0 && pv.quality() == Quality::Good)
    );
    let wireless = rig.device().wireless.clone().unwrap();
    let sources = ["LT-101", "lt-101"].map(String::from).into();
    assert_eq!(
        wireless,
        Wireless { join_state: Some("idle"), absences: wireless.absences, sources, ..Wireless::default() }
    );
    assert_eq!(send(Origin::Rest, 64518, "80 00 00 0000 00").await.code.0, 16);
    send(Origin::Rest, 17, &message("BY WIRE")).await;
    sleep(seconds(10.0)).await;
    assert_eq!(rig.device().configuration.fields()["message"], "BY WIRE");
    assert_eq!(send(Origin::Rest, 38, "").await.status.bits(), 0);
    assert_eq!(send(Origin::OpcUa, 1, "").await.status.bits(), 0x60);

    rig.send(Origin::Rest, 17, &message("AT THE BOARD")).await.unwrap();
    sleep(seconds(10.0)).await;
    assert_eq!(device().configuration.fields()["message"], "AT THE BOARD");
    assert_eq!(send(Origin::Rest, 1, "").await.status.bits(), 0x40);
    rig.stop.cancel();
    sleep(seconds(3.0)).await;
    assert!(!device().online && !bench.plant.channels()[0].up);
}

/// The failed checks of a board whose replies pass through `mangle`, which may change a reply and returns its delay in
/// milliseconds.
async fn faults(mangle: impl Fn(u16, &mut Option<Reply>) -> u64 + Send + 'static) -> Vec<(u16, Verdict, String)> {
    let (_rig, board) = Rig::without_module(Arc::default(), Module::default(), |_| {}).await;
    let (cable, module) = Cable::new();
    let (mut from_board, mut to_board) = tokio::io::split(board);
    let (mut from_module, mut to_module) = tokio::io::split(module);
    tokio::spawn(async move { tokio::io::copy(&mut from_module, &mut to_board).await });
    tokio::spawn(async move {
        let mut deframer = Deframer::default();
        while let Ok(byte) = from_board.read_u8().await {
            let Some(Ok(mut frame)) = deframer.push(byte.into()) else { continue };
            if let mut reply @ Some(_) = frame.to_reply() {
                sleep(Duration::from_millis(mangle(frame.command(), &mut reply))).await;
                let Some(reply) = reply else { continue };
                frame = hartgate_proto::Frame::request(frame.seat, frame.address, &Request::bare(frame.command()))
                    .answer(&reply);
            }
            to_module.write_all(&frame.encode(2)).await.ok();
        }
    });
    let findings = check::check(&*cable, &BoardSettings::new(port())).await.unwrap();
    let mandatory = [
        0, 1, 2, 3, 6, 7, 8, 9, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 38, 41, 42, 48, 54, 59, 78, 79, 90, 106,
    ];
    assert!(mandatory.iter().all(|command| findings.iter().any(|finding| finding.command == *command)));
    let faults = findings.into_iter().filter(|finding| finding.verdict != Verdict::Pass);
    faults.map(|finding| (finding.command, finding.verdict, finding.remark)).collect()
}

#[tokio::test(start_paused = true)]
async fn the_gateways_own_board_passes_the_check() {
    assert_eq!(faults(|_, _| 0).await, []);
}

#[tokio::test(start_paused = true)]
async fn the_check_names_each_command_and_deadline_that_a_board_fails() {
    let found = faults(|command, reply| {
        match command {
            8 => *reply = None,
            15 => reply.as_mut().unwrap().data.truncate(17),
            33 | 90 => *reply = Some(Reply::error(ResponseCode::NOT_IMPLEMENTED)),
            _ => {}
        }
        if command == 3 { 60 } else { 0 }
    });
    let expected = [
        (3, Verdict::Fail, "its reply started later than 32 ms"),
        (8, Verdict::Fail, "no reply"),
        (15, Verdict::Fail, "17 bytes of data, and HART 7 has 18"),
        (90, Verdict::Fail, "response code 64: command not implemented"),
        (33, Verdict::Warning, "response code 64: command not implemented"),
    ];
    assert_eq!(found.await, expected.map(|(command, verdict, remark)| (command, verdict, remark.into())));
}
