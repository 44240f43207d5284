// Note files that Miden's own client exported, their chain, and what that client shows of them.
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const pathOf = (name: string) => fileURLToPath(new URL(`../fixtures/note-files/${name}`, import.meta.url));
const file = (name: string) => ({ path: pathOf(name), bytes: new Uint8Array(readFileSync(pathOf(name))) });

export const NOTE_FILES = {
  chain: pathOf("notes.chain.gz"),
  genesis: "0x6881f7723edae2050777e806a10f831e23ed45cd34d2669b02b348fe2bb7650b",
  /** A private account, which both notes are for. */
  recipient: "0x995d9016edc0b60137bc17b7dcd274",
  address: "mcst1azv4myqkahqtvqfhhstm0hxjws5zk2gw",
  /** 500 TOK, straight from the faucet. */
  private: {
    idFile: file("private-id.mno"),
    partialFile: file("private-partial.mno"),
    id: "0x71d3acf3ee0a47aa87236afb87477c13dee2a8c34caef14de800520e75212502",
    sender: "0x1d30c1589df7aad178d17ee1a28595",
    blockNum: 56,
    consumedIn: 116,
  },
  /** 1 FEE, unspent. */
  public: {
    fullFile: file("public-full.mno"),
    id: "0x35fc798a27e2d1cd7e0679439386407dcca781713d6325b606191527aacb2075",
    sender: "0x5eadf14a6ffbfbd165625ffb4e89d0",
    blockNum: 348,
  },
};

/** The partial file holds its serial number at these bytes. */
export const SERIAL_NUMBER = NOTE_FILES.private.partialFile.bytes.slice(0x55, 0x75);

/** The receipt of the private note, as `ridgeline proof` first wrote it. */
export const PAYMENT_RECEIPT = fileURLToPath(new URL("../fixtures/formats/v2/payment.proof", import.meta.url));
