// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IERC20} from "@openzeppelin/contracts/token/ERC20/IERC20.sol";
import {SafeERC20} from "@openzeppelin/contracts/token/ERC20/utils/SafeERC20.sol";

/// @title A payment that moves exactly its amount
library Payment {
    error InexactPayment(address token);

    /// @dev Reverts for a token that takes a fee on transfer, or whose callback moves either account's funds.
    function pay(address token, address from, address to, uint256 amount) internal {
        if (from == to) return;
        IERC20 money = IERC20(token);
        uint256 payerHad = money.balanceOf(from);
        uint256 payeeHad = money.balanceOf(to);
        SafeERC20.safeTransferFrom(money, from, to, amount);
        bool isExact = money.balanceOf(from) + amount == payerHad && money.balanceOf(to) == payeeHad + amount;
        require(isExact, InexactPayment(token));
    }
}
